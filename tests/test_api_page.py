import re
from pathlib import Path

import ibm


def test_the_api_page_lists_every_public_name_and_no_other():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", page, flags=re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(ibm.__all__)

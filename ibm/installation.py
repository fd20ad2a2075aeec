"""Notice when something else on Python's path has the name of one of our private packages."""

import importlib.util
from pathlib import Path

_A_FILE_OF_OURS = {"kernels": "compiling.py", "maps": "errors.py"}


def check_nothing_hides_our_packages() -> None:
    for package, marker in _A_FILE_OF_OURS.items():
        spec = importlib.util.find_spec(package)
        if spec is None:
            continue
        if not any(Path(each, marker).exists() for each in spec.submodule_search_locations or ()):
            raise ImportError(
                f"{spec.origin} hides the '{package}' package that spatial-ibm needs, because it "
                f"has the same name. Rename it (to my_{package}, say), or run from another folder."
            )

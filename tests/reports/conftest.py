import os
import shutil

import numpy as np
import pytest

import ibm

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield started
        started.close()


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page complains, or asks for anything but itself."""
    context, complaints = browser.new_context(viewport={"width": 1200, "height": 900}), []

    def open_page(path):
        def asked(request):
            if request.url != path.as_uri() and not request.url.startswith("data:"):
                complaints.append(request.url)

        page = context.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", asked)
        page.goto(path.as_uri())
        if page.locator("#caption").count():
            page.locator("#caption:not(:empty)").wait_for()
        return page

    open_page.complaints = complaints
    yield open_page
    context.close()
    assert complaints == []


@pytest.fixture(scope="session")
def marching():
    """Make a model whose individuals start in the north-west, and go 1 east in each tick.

    The world is 10 by 10. They fill x from 0 to 2 and y from 6 to 10, so their density is
    `count` / 8. Those with x under 0.5 at the start are at the first of two stages.
    """

    def build(count, name="ants", stages=("young", "old"), **more):
        def founders(tick):
            x, y = tick.random.uniform(0, 2, count), tick.random.uniform(6, 10, count)
            return {"x": x, "y": y, "stage": np.where(x < 0.5, stages[0], stages[1])}

        def march(tick):
            tick.population.x += 1

        species = ibm.Species(name, founders, stages=stages, columns=more.pop("columns", {}))
        return ibm.Model(ibm.World((0, 0, 10, 10)), species, [march], **more)

    return build

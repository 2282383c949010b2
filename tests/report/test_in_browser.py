import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on the PATH")
def test_the_report_stands_alone_and_shows_the_results(cli, h4_file):
    name = "<img src=x onerror=alert(1)> é.fcidump"
    shutil.copy(h4_file, name)
    answer = cli("run", name, "--shots", "2e5", "--seed", 1, "--report", "r.html", "--json").json
    address, fetched, errors = Path("r.html").resolve().as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": 400, "height": 800})
        page.on("request", lambda request: fetched.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(address)
        assert name in page.inner_text("h1")
        assert page.locator("h2").all_inner_texts()[:4] == [
            "Energy",
            "One-particle density matrix",
            "Natural occupations",
            "Damping factors",
        ]
        widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
        assert len(widths) >= 4 and min(widths) > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        shown = page.locator("tr", has_text="Mitigated").locator("td").nth(1).inner_text()
        browser.close()
    value, stderr = map(float, shown.split("±"))
    assert value == pytest.approx(answer["energy"]["value"], abs=stderr / 10)
    assert [url for url in fetched if not url.startswith("data:")] == [address] and not errors

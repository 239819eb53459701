"""The page, driven in headless Chromium as a person would."""

import pytest
from selenium.webdriver import ActionChains, Keys

from browsing import BROWSER, DRIVER, chromium
from harness import summary_of, wait_until
from risemu import open_run

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs chromium and chromedriver on PATH"),
]


@pytest.mark.slow
def test_a_person_watches_steers_and_stops_a_run(served):
    with chromium() as browser:

        def find(selector):
            return wait_until(lambda: browser.find_elements("css selector", selector))[0]

        def enter(key, text):
            field = find(f'[name="{key}"]')
            wait_until(lambda: field.is_enabled() and field.get_attribute("value"))
            field.send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.ENTER)

        def shown(link):
            return int(find(f'[data-link="{link}"] [data-count="dropped"]').text or 0)

        def position(ue):
            return served.state()["settings"]["ue.positions_m"][ue]

        def set_offline(offline):
            speeds = {"latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
            browser.execute_cdp_cmd("Network.enable", {})
            browser.execute_cdp_cmd(
                "Network.emulateNetworkConditions", speeds | {"offline": offline}
            )

        browser.get(served.address)
        wait_until(lambda: find("#status").text == "Running")
        assert find("#name").text == served.folder.name  # which is markup
        assert not browser.find_elements("css selector", "img")

        enter("panels.east.ris_link.loss", "1")
        wait_until(lambda: shown("ris_link.east") > 2)

        marker = find('[data-ue="1"]')
        ActionChains(browser, duration=50).drag_and_drop_by_offset(marker, -60, 30).perform()
        x, y, z = wait_until(lambda: position(1) != [20, 25, 1.5] and position(1))
        assert (x < 20, y < 25, z) == (True, True, 1.5)
        browser.execute_script("arguments[0].focus()", find('[data-ue="0"]'))
        ActionChains(browser).send_keys(Keys.ARROW_UP).perform()
        wait_until(lambda: position(0)[1] > 15)
        find('[aria-label="bs.power_dbm slider"]').send_keys(Keys.ARROW_LEFT)
        wait_until(lambda: served.state()["settings"]["bs.power_dbm"] == 29)
        assert browser.get_log("browser") == []

        enter("fronthaul.loss", "7")
        wait_until(lambda: "fronthaul.loss" in find('[id="key-fronthaul.loss-answer"]').text)

        set_offline(True)
        wait_until(lambda: find("#status").text == "Connection lost")
        set_offline(False)
        phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        browser.refresh()
        wait_until(lambda: find("#status").text == "Running")
        assert find('[name="panels.east.ris_link.loss"]').get_attribute("value") == "1"
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360

        find("#stop").send_keys(Keys.ENTER)
        assert served.launcher.wait() == 0
        wait_until(lambda: find("#status").text != "Running")
        assert not find("#stop").is_enabled()

    assert summary_of(served.folder)["status"] == "done"
    assert not (served.folder / "control.json").exists()
    run = open_run(served.folder)
    assert run.snapshot.positions_m.tolist() == run.scenario.at(10**6).value("ue.positions_m")

"""Takes the README's picture: the top of the tutorial's report. It needs Chromium's driver."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from selenium import webdriver

COMMANDS = (
    "demo drives",
    "init demo/drives --period 0.1 --out fleet.yaml",
    "fit demo/drives --config fleet.yaml --out learnt",
    "fit demo/faulty_drive --start-from learnt --no-learn --out faulty",
)
SIZE = {"width": 1000, "height": 785, "deviceScaleFactor": 1, "mobile": False}


def main() -> None:
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--hide-scrollbars"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:
        for command in COMMANDS:
            words = [sys.executable, "-m", "pl_consensus", *command.split()]
            subprocess.run(words, cwd=folder, check=True)
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SIZE)
        browser.get(Path(folder, "faulty/report.html").as_uri())
        browser.save_screenshot(Path(__file__).resolve().parents[1] / "docs/img/report.png")


if __name__ == "__main__":
    main()

"""Opens a page in headless Chromium, cut off from every network, and reports what it drew and asked for."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

# The page may run no script, so one in a frame around it does the looking.
_FRAME = """<iframe src="{page}" width="1000" onload="
const page = this.contentDocument, canvas = document.createElement('canvas');
const shades = image => {{
    const pen = canvas.getContext('2d');
    pen.drawImage(image, 0, 0, canvas.width, canvas.height);
    return new Set(pen.getImageData(0, 0, canvas.width, canvas.height).data).size;
}};
document.body.textContent = JSON.stringify({{
    drawn: [...page.images].map(image => image.naturalWidth > 300 && shades(image) > 20),
    addresses: [...page.querySelectorAll('[src], [href]')].map(e => (e.src || e.href).split(':')[0]),
    requests: this.contentWindow.performance.getEntriesByType('resource').map(entry => entry.name),
    tags: [...new Set([...page.querySelectorAll('*')].map(e => e.localName))],
    text: page.body.textContent,
}});"></iframe>"""
_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync
--disable-component-update --allow-file-access-from-files --dump-dom"""


def inspect(page):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        frame = Path(folder, "frame.html")
        frame.write_text(_FRAME.format(page=Path(page).resolve().as_uri()))
        flags = [*_FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder}/profile"]
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []
        done = subprocess.run([chromium, *flags, frame.as_uri()], capture_output=True, text=True, timeout=90)
    found = json.loads(html.unescape(re.search(r"<body>(\{.*\})</body>", done.stdout, re.DOTALL)[1]))
    assert set(found["addresses"]) == {"data"} and not found["requests"] and "script" not in found["tags"]
    return found

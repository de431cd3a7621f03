import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import pytest
import rigs

import tetrascope
from tetrascope import Calibration, InputError
from tetrascope.report.page import report_page


def test_a_saved_calibration_is_the_same_calibration(small, small_folder):
    loaded, frames = Calibration.load(small_folder), rigs.scan(small[0])
    assert loaded.summary() == small[1].summary()
    assert tetrascope.localize(frames, loaded).equals(tetrascope.localize(frames, small[1]))
    assert report_page(loaded) == (small_folder / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="exists"):
        loaded.save(small_folder)


@pytest.mark.parametrize("name", ["calibration.json", "calibration.npz"])
@pytest.mark.parametrize("share", [None, 0, 0.5, 0.999])
def test_a_half_written_folder_cannot_be_loaded(small_folder, tmp_path, name, share):
    path = shutil.copytree(small_folder, tmp_path / "c") / name
    content = path.read_bytes()
    path.unlink() if share is None else path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"damaged|no finished"):
        Calibration.load(path.parent)


def test_a_newer_format_asks_for_an_upgrade(small_folder, tmp_path):
    path = shutil.copytree(small_folder, tmp_path / "c") / "calibration.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        Calibration.load(path.parent)


def test_the_report_stands_alone_leads_with_the_verdict_and_keeps_text_as_text(small, quick_fits):
    name, tags, texts = "<script>alert(1)</script>", [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    page = report_page(replace(small[1], channels={name: small[1].channels["red"]}))
    parser.feed(page[page.index("<body>") :])
    assert texts[0].startswith("PASS")
    assert f"Channel {name}" in texts
    assert any("off centre" in text for text in texts)
    assert [attributes["src"][:10] for tag, attributes in tags if tag == "img"] == ["data:image"] * 7
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}

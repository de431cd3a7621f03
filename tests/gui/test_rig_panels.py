"""The lasers, presets, XY stage and region, and the experiment's tab, by mouse and keyboard."""

import pytest
import rigs
from driving import answering, button, choose, click, drag_in, show_tab, type_into, until

import tetrascope
from tetrascope.gui import dialogs
from tetrascope.gui.activity import LIVE
from tetrascope.simulation import scene


@pytest.fixture
def automated(window, small, quick_fits, monkeypatch):
    monkeypatch.setattr(scene, "SENSOR_PX", 64)
    monkeypatch.setattr(scene, "_PATCH_PX", 65)
    monkeypatch.setattr("tetrascope.workflows.saving.report_page", lambda calibration: "")
    with tetrascope.Controller.simulated(rigs.SMALL, automated=True) as scope:
        scope.simulation.pupils["red"] = small[0]
        window.session.attach(scope, owned=False)
        settle(window)
        yield scope
        window.shut_down()


def settle(window):
    until(lambda: not window.session.is_commanding)


def messages(window):
    said = []
    window.session.said.connect(lambda level, text: said.append(text))
    return said


def test_only_what_the_rig_has_is_offered(window, scope):
    panel = window.rig_controls
    shown = [fold for fold in (panel.lasers, panel.presets, panel.xy, panel.region) if fold.isVisible()]
    assert shown == [panel.region]
    assert not panel.region.body.isVisible()


def test_lasers_presets_and_the_stage_show_what_the_rig_has(window, automated):
    panel, said = window.rig_controls, messages(window)
    window.session.start_live()
    for title in ("Lasers", "Presets", "XY stage"):
        click(panel, title)
    type_into(panel.lasers.powers["activation"], "2.5")
    type_into(panel.xy.step, "7")  # leaving the box sends the power
    click(panel, "+x")
    click(panel, "−y")
    choose(panel.presets.choices["Channel"], "2")
    settle(window)
    assert (automated.laser_powers["activation"], automated.xy_um) == (2.5, (1207, -807))
    assert (
        automated.core.getProperty("Wheel", "Label") == panel.presets.choices["Channel"].currentText() == "2"
    )
    assert window.session.job == LIVE
    type_into(panel.xy.targets[0], "5000")
    click(panel, "Go there")
    settle(window)
    assert "beyond the limits" in said[-1]
    assert panel.xy.position.text() == "1207.00, -807.00 µm"
    type_into(panel.xy.targets[0], "1190")
    click(panel, "Go there")
    settle(window)
    assert panel.xy.position.text() == "1190.00, -800.00 µm"


def test_a_region_is_drawn_within_another_and_given_up(window, automated):
    panel, session = window.rig_controls, window.session
    click(panel, "Region")
    assert not button(panel, "Draw").isEnabled()
    session.start_live()
    for shape, start, end, region in (
        ((64, 64), (50, 60), (10, 20), (10, 20, 40, 40)),
        ((40, 40), (8, 4), (45, 24), (18, 24, 32, 20)),  # past the edge
    ):
        until(
            lambda shape=shape: window.live.image.image is not None and window.live.image.image.shape == shape
        )
        click(panel, "Draw")
        drag_in(window.live.plot, start, end)
        click(panel, "Apply")
        settle(window)
        assert automated.region == region
    assert panel.region.extent.text() == "32 × 20 pixels, from 18, 24"
    assert session.chosen_px is None
    click(panel, "Full frame")
    until(lambda: window.live.image.image.shape == (64, 64))


def test_an_experiment_is_stopped_finished_and_opened(window, automated, small, tmp_path, monkeypatch):
    view, session, said, opened = window.experiment, window.session, messages(window), []
    monkeypatch.setattr(dialogs, "show_outside", opened.append)
    session.use(small[1], None)
    show_tab(window.tabs, view)
    type_into(view.fields.time_s, "-3")
    click(view, "Start")
    until(lambda: said)
    assert ("time_s" in said[-1], session.job) == (True, None)

    (plan := tmp_path / "plan.toml").write_text("[activation]\ntarget_rows = 2\n[bleaching]\nmax_s = 0\n")
    with answering(plan):
        click(view, "Plan file…")
    click(view, "Start")
    until(lambda: len(view.plots.curves["target_rows"].getData()[0]) > 20)
    assert (view.status.text(), automated.simulation.sample_name) == ("Imaging", "dstorm")
    assert set(view.plots.curves["target_rows"].getData()[1]) == {2}
    with answering("Stop"):
        click(view, "Stop the run")
    until(lambda: session.job is None)
    until(lambda: "Finish this run" in said[-1])

    [folder] = tmp_path.glob("simulated-experiment-*")
    with answering(folder):
        click(view, "Finish an interrupted run…")
    until(view.results.isVisible)
    with tetrascope.open_movie(folder / "movie.tif") as movie:
        assert view.results.text.toPlainText().startswith(f"{len(movie)} frames")
    click(view, "Open the report")
    assert opened == [folder / "report.html"]
    click(view, "Open the table")
    until(lambda: window.tabs.currentWidget() is window.picture)

"""The optics form without its widgets: from settings to texts, and from texts to settings or problems."""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tetrascope.commissioning.draft_analysis import channel_names
from tetrascope.errors import InputError
from tetrascope.gui.optics_form_fields import CHANNEL, MEDIA, RIG, Field
from tetrascope.settings import Settings, given_values, mask_keys
from tetrascope.text import resolve_path
from tetrascope.workflows.calibrating import channel_pupil

PIXEL, MAGNIFICATION = "camera.pixel_size_um", "optics.magnification"
_SAME_VALUES = {"mask.unit": {"m": "", "µm": "um"}}  # other spellings of the form's choices
_BOUNDS = {"greater_than": "above", "greater_than_equal": "at least", "less_than_equal": "at most"}
_KEY = re.compile(r"\b(?:[a-z]+\.)?[a-z]+(?:_[a-z]+)*\b")
_PLAIN_WORDS = "file", "index", "kind"  # keys that a sentence may also hold by chance


@dataclass(eq=False)
class Page:
    """The rig's own fields, or one channel's."""

    fields: Mapping[str, Field]
    given: dict[str, Any] = field(default_factory=dict)  # with all that the form does not show
    texts: dict[str, str] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)  # keys whose text is the stack's word

    def __post_init__(self) -> None:
        self.texts = {key: _as_text(key, _at(self.given, key)) for key in self.fields}

    def applies(self, key: str) -> bool:
        table, _, name = key.rpartition(".")
        return table != "mask" or name in mask_keys(self.texts["mask.kind"])

    def shows(self, key: str) -> bool:
        """A tetrapod takes an index only with its etching, which the form does not ask for."""
        is_idle = key == "mask.index" and self.texts["mask.kind"] == "tetrapod" and not self.texts[key]
        return self.applies(key) and not is_idle

    def values(self, folder: Path) -> dict[str, Any]:
        """What was given, changed as typed. Numbers stay text, for the settings to read."""
        values = copy.deepcopy(self.given)
        for key, text in self.texts.items():
            table, _, name = key.rpartition(".")
            owner = values.setdefault(table, {}) if table else values
            if text != _as_text(key, owner.get(name)):
                owner.pop(name, None)
                if text.strip():
                    owner[name] = self._value(key, text.strip(), folder)
        if "mask" in values:
            values["mask"] = {key: v for key, v in values["mask"].items() if self.applies(f"mask.{key}")}
        if values.get("region") == {}:
            del values["region"]
        return values

    def _value(self, key: str, text: str, folder: Path) -> str | Path:
        if key == "mask.file":
            return resolve_path(text.strip('"'), folder.absolute())  # Windows copies a path with quotes
        if self.fields[key].is_text or self.fields[key].choices:
            return text
        if key.endswith("_index"):
            text = MEDIA.get(text.lower(), text)
        unit = self.fields[key].unit
        for ending in ("x", "×") if key == MAGNIFICATION else (unit, unit.replace("µ", "u")):
            text = text.lower().removesuffix(ending.lower())
        return text.strip().replace("−", "-").replace(",", ".")


Problems = dict[tuple[Page, str], str]  # by the field at fault; its key is "" if no field is


class Sheet:
    """`stated` is a stack's metadata. It fills in what `settings` leave open; paths count from `folder`."""

    def __init__(self, settings: Settings | None, stated: Mapping[str, Any], folder: Path) -> None:
        self.folder, self.stated_pixel_nm = folder, stated.get("pixel_nm")
        recorded = None if settings else _recorded_settings(stated)
        known = settings or recorded
        values = given_values(known) if known else {}
        channels = values.pop("channels", None) or {name: {} for name in channel_names(stated)}
        self.rig = Page(RIG, values)
        self.channels = [Page(CHANNEL, own | {"name": name}) for name, own in channels.items()]
        if known and known.optics.sample_index is None:
            self.rig.texts["optics.sample_index"] = self.rig.texts["optics.immersion_index"]
        if recorded:
            for page in (self.rig, *self.channels):
                page.stated = {key for key, text in page.texts.items() if text}
        if stated.get("em_gain", 0) > 1:
            for key, value in (("camera.kind", "emccd"), ("camera.em_gain", stated["em_gain"])):
                self._fill_from_stack(key, value)

    def enter(self, page: Page, key: str, text: str) -> None:
        page.texts[key] = text
        page.stated.discard(key)
        if key == MAGNIFICATION and self.stated_pixel_nm:  # a stack states only the ratio of the two
            if PIXEL in page.stated:
                page.texts[PIXEL] = ""
                page.stated.discard(PIXEL)
            if magnification := self._number(MAGNIFICATION):
                self._fill_from_stack(
                    PIXEL, round(self.stated_pixel_nm * magnification / self._binning / 1e3, 6)
                )

    @property
    def texts(self) -> list[dict[str, str]]:
        """A copy of all that the fields hold."""
        return [dict(page.texts) for page in (self.rig, *self.channels)]

    @property
    def pixel_nm(self) -> float | None:
        """In the sample, once it can be told."""
        pixel_um, magnification = self._number(PIXEL), self._number(MAGNIFICATION)
        return 1e3 * pixel_um * self._binning / magnification if pixel_um and magnification else None

    def is_wired(self, channel: Page) -> bool:
        """Whether the hardware's tables name this channel, so that it must keep its name."""
        return channel.given.get("name") in self.rig.given.get("hardware", {}).get("channels", ())

    def checked(self) -> Settings | Problems:
        """It reads the masks' maps, which may take a moment."""
        problems = dict(self._gaps())
        own = [page.values(self.folder) for page in self.channels]
        by_name = {values.pop("name", ""): values for values in own}
        try:
            settings = Settings.model_validate(self.rig.values(self.folder) | {"channels": by_name})
        except ValidationError as error:
            pages = {page.values(self.folder).get("name", ""): page for page in self.channels}
            return dict(self._explained(problem, pages) for problem in error.errors()) | problems
        return problems or dict(self._map_problems(settings)) or settings

    @property
    def _binning(self) -> int:
        return self.rig.given.get("hardware", {}).get("binning") or 1

    def _number(self, key: str) -> float | None:
        try:
            return float(_at(self.rig.values(self.folder), key))
        except (TypeError, ValueError):
            return None

    def _fill_from_stack(self, key: str, value: object) -> None:
        if not self.rig.texts[key]:
            self.rig.texts[key] = _as_text(key, value)
            self.rig.stated.add(key)

    def _gaps(self) -> Iterator[tuple[tuple[Page, str], str]]:
        names = [page.texts["name"].strip() for page in self.channels]
        for page, name in zip(self.channels, names, strict=True):
            if names.count(name) > 1:
                yield (page, "name"), "Another channel has this name."
        for page in (self.rig, *self.channels):
            for key, one in page.fields.items():
                if one.is_required and page.applies(key) and not page.texts[key].strip():
                    yield (page, key), "Choose one." if one.choices else "This is needed."

    def _explained(self, problem: Mapping[str, Any], pages: dict[str, Page]) -> tuple[tuple[Page, str], str]:
        page, place = self.rig, tuple(map(str, problem["loc"]))
        if len(place) > 1 and place[0] == "channels":
            page, place = pages[place[1]], place[2:]
        key = ".".join(place)
        if problem["type"] != "value_error":
            return (page, key if key in page.fields else ""), _refusal(problem)
        if key == "channels":
            lacking = next(one for one in self.channels if "region" not in one.values(self.folder))
            return (lacking, "region.x_px"), "Channels that share the frame each need a region."
        return self._reworded(str(problem["ctx"]["error"]), page, key)

    def _map_problems(self, settings: Settings) -> Iterator[tuple[tuple[Page, str], str]]:
        for page, (name, channel) in zip(self.channels, settings.channels.items(), strict=True):
            if channel.mask.file and not channel.mask.file.is_file():
                yield (page, "mask.file"), f"There is no file {channel.mask.file}."
            elif channel.mask.file:
                try:
                    channel_pupil(settings, name)
                except InputError as error:
                    text = str(error).replace(str(channel.mask.file), "this map").replace(' = "..."', "")
                    yield self._reworded(text, page, "mask", otherwise="mask.file")

    def _reworded(
        self, text: str, page: Page, table: str, otherwise: str = ""
    ) -> tuple[tuple[Page, str], str]:
        """A message about `table`, in the form's words. The first key that it names is at fault."""
        named: list[tuple[Page, str]] = []

        def in_our_words(word: re.Match[str]) -> str:
            for owner, key in (
                (page, f"{table}.{word[0]}"),
                (self.rig, word[0]),
                (page, f"camera.{word[0]}"),
            ):
                if key in owner.fields and word[0] not in _PLAIN_WORDS:
                    named.append((owner, key))
                    return f"“{owner.fields[key].name}”"
            return word[0]

        text = _KEY.sub(in_our_words, text).removesuffix(".")
        return (*named, (page, otherwise))[0], f"{text[0].upper()}{text[1:]}."


def free_path(folder: Path) -> Path:
    """rig.toml, or the first of rig-2.toml and so on that is not taken."""
    path, number = folder / "rig.toml", 1
    while path.exists():
        path = folder / f"rig-{(number := number + 1)}.toml"
    return path


def _recorded_settings(stated: Mapping[str, Any]) -> Settings | None:
    try:
        return Settings.model_validate(stated.get("settings"))
    except ValidationError:
        return None


def _at(values: Mapping[str, Any], key: str) -> Any:
    table, _, name = key.rpartition(".")
    return (values.get(table, {}) if table else values).get(name)


def _as_text(key: str, value: object) -> str:
    if value is None or value is False or (key == "optics.bead_diameter_nm" and not value):
        return ""
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    return _SAME_VALUES.get(key, {}).get(text, text)


def _refusal(problem: Mapping[str, Any]) -> str:
    kind = problem["type"]
    if kind in _BOUNDS:
        return f"It must be {_BOUNDS[kind]} {next(iter(problem['ctx'].values())):g}."
    if kind == "missing":
        return "This is needed."
    if str(problem["loc"][-1]).endswith("_index"):
        return f"Type a number like 1.4, or one of {', '.join(MEDIA)}."
    return "Type a whole number." if kind.startswith("int") else "Type a number like 2.5."

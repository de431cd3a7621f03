"""One frame's fit: data = light of the emitters + background + noise."""

import numpy as np

from tetrascope.localization.background import KnownBackground
from tetrascope.localization.exposure import Exposure
from tetrascope.localization.kernels import groups, patches, trials, uncertainty
from tetrascope.localization.kernels.render import PHOTONS, X, Y, Z, new_patches
from tetrascope.localization.kernels.state import BRIGHT_CLASS, EMITTER, LAYERS, WORK, State
from tetrascope.localization.results import MEASUREMENT
from tetrascope.localization.room import Room
from tetrascope.localization.templates import SIZE_LIMITS, envelopes_of, templates_of, window_reach_px
from tetrascope.psf.spline import LOOK_ALIKE

# χ² that an emitter needs where one is expected: noise gives that at a named place once in about 300 tries.
LEAST_STRENGTH = 13.0
# Shares of the false-alarm level, in signal-to-noise:
_SEARCH_SHARE = 0.66  # what an emitter near it keeps on the search's coarse grid
_TENTATIVE_SHARE = 0.78  # above this an emitter is modelled, and other frames may confirm it
_LEAST_MISFIT = 0.06  # no molecule, and no other plane of the bead, is more like the model than this
_MISFIT_FACTOR = 3.0  # measured planes that a calibration never saw are up to this much further off
_MOST_MISFIT = 0.3  # beyond this, a model could vouch for no z and no neighbour at all
_LEAST_KEPT = 0.3  # the background is never taken to follow more of a change than the rest
# The bound is reached only at high signal-to-noise: near the limit, variances are 1.3 to 1.4 times it.
_FAINT_CHI2 = 25.0
_RIVAL_LIKENESS = 0.8  # a fit from a z that looks less alike could not win
_BATCH = 16  # candidates that are given room at once
_ROUGH, _FINE = 1.0, 0.05  # χ² left to gain for each emitter, between searches and in the end
_SWEEPS, _LAST_SWEEPS = 3, 12  # over all emitters: between searches a rough fit does
_SETTLING_ROUNDS = 5  # at most, after the last search
_SETTLED = 25.0  # χ²: a new background that moves no emitter by more is the last; the next would do a tenth
_FAR_OFF = 1000.0  # χ²: while an emitter moves by more, new ones would only patch up its errors


class Scene:
    def __init__(
        self,
        room: Room,
        exposure: Exposure,
        misfit: float,
        level: float,
        known: KnownBackground | None = None,
    ) -> None:
        """`level` is the signal-to-noise that counts as an emitter."""
        self.room, self.spline, self.exposure = room, room.spline, exposure
        self.misfit, self.level = misfit, level
        self._templates, self.background, self._may_split = templates_of(self.spline), room.background, False
        self.least_error = min(_LEAST_MISFIT + _MISFIT_FACTOR * misfit, _MOST_MISFIT)
        room.field.begin(exposure.halved_variance, known)
        room.search.begin()
        self.background.fill(exposure.typical)
        self._state = State(
            emitters=np.zeros(0, EMITTER),
            patches=room.patches,
            work=np.zeros(1, WORK),
            rows=room.rows,
            cells=room.cells,
            data=exposure.data,
            usable=exposure.usable,
            residual=room.residual,
            weight=room.weight,
            excess_noise=float(exposure.excess_noise),
            lowest=exposure.lowest,
            misfit=self.least_error,
            table=room.grid.nodes.table,
            lattice=room.grid.lattice,
            envelopes=envelopes_of(room.grid.nodes),
            reach_px=window_reach_px(self.spline, room.grid.nodes),
        )

    @property
    def emitters(self) -> np.ndarray:
        """Every slot."""
        return self._state.emitters

    @property
    def alive(self) -> np.ndarray:
        return self.emitters["alive"].nonzero()[0]

    def solve(self, searches: int, seeds: np.ndarray | None = None, wary: bool = False) -> None:
        """Search, fit and judge in turn with the background, until nothing changes.

        One search finds only the emitters that stand out among their neighbours, and none is split in two.
        `seeds` are rows of (x, y, z) where emitters are expected.

        In a crowd, emitters not yet found look like clutter, and would keep each other from being found. So
        until the end an emitter is judged against a part of the clutter only, unless `wary`.
        """
        self._refresh(wary)
        changes = 0 if seeds is None else self.adopt(self.expected(seeds)).count(trials.ADOPTED)
        changes, gain, searches_left = changes + self._find(), 0.0, searches - 1
        for _ in range(searches + _SETTLING_ROUNDS):
            if not changes and gain < _SETTLED:
                break
            groups.settle(self._state, _SWEEPS, _ROUGH)
            self._refresh(wary)
            may_hide_more = changes > 0 or gain > _SETTLED
            gain = groups.settle(self._state, _SWEEPS, _ROUGH)
            self._may_split = searches > 1 and gain < _FAR_OFF
            changes = self._judge()
            if searches_left and gain < _FAR_OFF and (may_hide_more or changes):
                changes, searches_left = changes + self._find(), searches_left - 1
        self._try_all_depths()
        self._become_wary()
        self.finish()

    def _try_all_depths(self) -> None:
        """Where another z looks much the same, filters cannot tell which is best. Only fits can."""
        likeness = self.spline.look_alikes[1]
        for knot in self._templates.rival_knots:
            alive = self.alive
            own = np.rint(self.emitters["parameters"][alive, Z]).astype(int)
            if not (in_doubt := likeness[own] > LOOK_ALIKE).any():
                return
            due = in_doubt & (self.spline.likeness[own, knot] > _RIVAL_LIKENESS) & (abs(own - knot) > 2)
            if due.any():
                candidates = self.emitters[alive[due]]
                candidates["parameters"][:, Z], candidates["alive"], candidates["support"] = knot, False, 0
                self.challenge(candidates, alive[due])

    def _become_wary(self) -> None:
        """An emitter that is unclear against all the clutter gives way to its group, or stays, in doubt."""
        lone = np.flatnonzero(self.emitters["alive"] & ~self.emitters["grouped"])
        lenient = self.emitters["clutter"][lone]
        self._look_under(wary=True)
        self.emitters["least_strength"][lone] *= lenient / self.emitters["clutter"][lone]

    def finish(self) -> None:
        for _ in range(_SWEEPS):
            groups.settle(self._state, _LAST_SWEEPS, _FINE)
            if not self._judge():
                break

    def _refresh(self, wary: bool) -> None:
        """Measure the background again, under the emitters as they stand."""
        alive, light = self.alive, None
        self._widen_windows(alive)
        if len(bright := alive[self.emitters["size_class"][alive] >= BRIGHT_CLASS]):
            light = self.room.residual
            light.fill(0)
            self.add_light(bright, 1.0, light)
        self.room.field.excuse(light, self.misfit)
        rest = self.rest(alive, self.room.residual)
        self.room.field.fit(rest, self.background)
        self.exposure.restore_floor(self.background, rest)
        self._look_under(wary)
        patches.follow_background(self._state, self.background)

    def _widen_windows(self, alive: np.ndarray) -> None:
        """As far as each emitter's photons ask for."""
        at, exposure = self.emitters["parameters"][alive], self.exposure
        energy = at[:, PHOTONS] ** 2 * self._templates.energy[np.rint(at[:, Z]).astype(int)]
        wanted = np.searchsorted(SIZE_LIMITS, energy / (exposure.excess_noise * exposure.typical))
        if (grown := wanted > self.emitters["size_class"][alive]).any():
            self.emitters["size_class"][alive[grown]] = wanted[grown]
            patches.cut_anew(self._state, alive[grown])

    def _look_under(self, wary: bool) -> None:
        if len(alive := self.alive):
            uptake, lenient, own = self.room.field.under(self._templates, self.emitters["parameters"][alive])
            self.emitters["judged"] = False
            self.emitters["uptake"][alive], self.emitters["clutter"][alive] = uptake, own if wary else lenient

    def _judge(self) -> int:
        changes, alive = trials.prune(self._state), self.alive
        for node, due in self._by_node(alive):
            slots = self._free_slots(len(due) // 2 + 2)
            changes += trials.review(self._state, self.room.near[node], due, self._may_split, slots)
        return changes

    def _by_node(self, slots: np.ndarray) -> list[tuple[int, np.ndarray]]:
        if len(self.room.grid.nodes.splines) == 1:
            return [(0, slots)]
        nodes = self.room.grid.nearest(self.emitters["parameters"][slots, :2])
        return [(node, slots[nodes == node]) for node in np.unique(nodes).tolist()]

    def _find(self) -> int:
        search, least = self.room.search, _SEARCH_SHARE * self.level
        peaks = search.peaks(self.room.residual, self.room.weight, least)
        if not len(peaks):
            return 0
        peaks = peaks[np.argsort(-peaks[:, 3], kind="stable")]
        candidates = self._candidates(peaks)
        scores = peaks[:, 3] / np.sqrt(candidates["clutter"])
        chosen = np.flatnonzero((scores > least) & search.is_new(peaks, scores))
        outcomes = self.adopt(candidates[chosen])
        tried = chosen[np.not_equal(outcomes, trials.POSTPONED)]
        search.mark_tried(peaks[tried], scores[tried])
        return outcomes.count(trials.ADOPTED)

    def _candidates(self, peaks: np.ndarray) -> np.ndarray:
        """EMITTER records for rows of (x, y, z, signal-to-noise)."""
        new = np.zeros(len(peaks), EMITTER)
        new["uptake"], new["clutter"], _ = self.room.field.under(self._templates, peaks)
        new["parameters"], new["evidence"] = peaks, peaks[:, 3] ** 2
        new["size_class"] = np.searchsorted(SIZE_LIMITS, new["evidence"])
        new["least_strength"] = (_TENTATIVE_SHARE * self.level) ** 2
        new["survival"], new["change"] = 1, np.inf
        return new

    def expected(self, places: np.ndarray) -> np.ndarray:
        """Candidates for rows of (x, y, z) that need not stand out among all places of the frame."""
        new = self._candidates(np.column_stack([places, np.zeros(len(places))]))
        new["least_strength"] = LEAST_STRENGTH
        return new

    def adopt(self, candidates: np.ndarray) -> list[int]:
        """Add those that the residual supports. Returns the outcome for each."""
        outcomes = np.zeros(len(candidates), np.intp)
        first_scores, done = np.empty(len(candidates)), 0
        trials.rough_scores(self._state, np.ascontiguousarray(candidates["parameters"]), first_scores)
        while done < len(candidates):
            slots = self._free_slots(min(len(candidates) - done, _BATCH + len(self.emitters) // 4))
            done += trials.adopt(self._state, candidates[done:], first_scores[done:], slots, outcomes[done:])
        return outcomes.tolist()

    def challenge(self, candidates: np.ndarray, holders: np.ndarray) -> None:
        """Try each candidate in place of the emitter in a slot."""
        slots = self._free_slots(len(candidates))
        self.emitters[slots] = candidates
        trials.challenge(self._state, slots, holders)

    def _free_slots(self, count: int) -> np.ndarray:
        free = (~self.emitters["alive"]).nonzero()[0]
        if count <= len(free):
            return free[:count]
        emitters = np.zeros(5 * (len(self.emitters) + count - len(free)) // 4, EMITTER)
        emitters.view(np.uint8)[: self.emitters.nbytes] = self.emitters.view(np.uint8)
        self.room.make_patches(len(emitters), self.alive)
        self._state = self._state._replace(emitters=emitters, patches=self.room.patches)
        return self._free_slots(count)

    def rest(self, slots: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The data less the light of some emitters, as `Exposure.prepare_rest` leaves it."""
        np.copyto(out, self.exposure.data)
        self.add_light(slots, -1.0, out)
        self.exposure.prepare_rest(out, self.background)
        return out

    def add_light(self, slots: np.ndarray, sign: float, image: np.ndarray) -> None:
        patches.add_light(self._state, slots, self._templates.wings, sign, image)

    def add_other_light(self, parameters: np.ndarray, image: np.ndarray) -> None:
        """Of emitters that are not the scene's: rows of (x, y, z, photons)."""
        others = np.zeros(len(parameters), EMITTER)
        others["parameters"], others["size_class"] = parameters, len(SIZE_LIMITS)
        state = self._state._replace(
            emitters=others, patches=new_patches(len(others), LAYERS, self.spline.width_px)
        )
        patches.cut_anew(state, np.arange(len(others)))
        patches.add_light(state, np.arange(len(others)), self._templates.wings, 1.0, image)

    def kept_shares(self) -> np.ndarray:
        """`[emitter, parameter]`: the share of a change in its image that the background does not follow."""
        alive = self.alive
        smooth = self._templates.smooth_shares[np.rint(self.emitters["parameters"][alive, Z]).astype(int)]
        return 1 - (smooth @ self.emitters["uptake"][alive, :, None])[..., 0]

    def measure(self) -> np.ndarray:
        """MEASUREMENT records of the emitters that are alive."""
        uncertainty.bound_errors(self._state)
        emitters = self.emitters[self.alive]
        found, at = np.zeros(len(emitters), MEASUREMENT), emitters["parameters"]
        for name in set(MEASUREMENT.names or ()) & set(EMITTER.names or ()):
            found[name] = emitters[name]
        knots, excess = np.rint(at[:, Z]).astype(int), self.exposure.excess_noise
        found["pixels"] = excess * emitters["pixels"]
        found["light"] = excess * emitters["light"] / self._templates.light[knots, emitters["size_class"]]
        kept = self.kept_shares()
        kept[:, PHOTONS] = 1  # the patches allow for that one
        net_chi2 = np.maximum(emitters["evidence"], 0) / emitters["clutter"]
        faintness = 1 + _FAINT_CHI2 / (_FAINT_CHI2 + net_chi2)
        inflation = (faintness * emitters["clutter"])[:, None] / np.maximum(kept, _LEAST_KEPT) ** 2
        found["full_variance"] = inflation * emitters["variance"] + emitters["pair_variance"]
        found["background"] = self.exposure.without_floor(self.background, at[:, X], at[:, Y])
        found["saturated"] = self.exposure.is_saturated_near(at[:, X], at[:, Y], self.spline.width_px // 2)
        return found

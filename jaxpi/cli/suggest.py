"""`jaxpi suggest`."""

import contextlib
import dataclasses
from collections.abc import Collection, Hashable, Iterator

import numpy as np
import pandas as pd

from jaxpi.acquisition import probability
from jaxpi.base.wording import counted
from jaxpi.cli import results
from jaxpi.cli.candidates import Candidates
from jaxpi.cli.goal_syntax import read_goals
from jaxpi.cli.measurements import Measurements, read_measurements
from jaxpi.cli.messages import caution, listed, say
from jaxpi.cli.options import SuggestOptions
from jaxpi.cli.pool import Pool
from jaxpi.cli.predictions import MOST_INPUTS_SHOWN, with_predictions
from jaxpi.cli.sources import opened
from jaxpi.cli.space_file import SpaceFile
from jaxpi.cli.task import Task, read_task
from jaxpi.model.report import self_check, verdict
from jaxpi.runtime.predictor import Predictor
from jaxpi.search.aim import Aim
from jaxpi.search.exploring import describe_flat, flat_outputs, spread_rows
from jaxpi.search.far_goals import far_goals
from jaxpi.search.known_objectives import spent_objective
from jaxpi.search.screening import Screening
from jaxpi.search.selection import assess, best_positions, choose
from jaxpi.search.standings import Standings, replicate_means
from jaxpi.space.limits import Limits, within
from jaxpi.tables.files.table_file import naming
from jaxpi.tables.intake import Table
from jaxpi.tables.seen_inputs import SeenInputs
from jaxpi.tables.unit_slips import UnitWatch


def run(options: SuggestOptions) -> None:
    form = results.chosen_format(options)
    results.check_destination(
        options.out, options.measured, options.candidates, options.pending, options.space
    )
    if not (options.goal or options.maximize or options.minimize):
        raise ValueError('Say what to look for: --goal "name > 1.5", --maximize or --minimize.')
    with contextlib.ExitStack() as files:
        task = read_task(options, files)
        file, candidates = task.file, task.candidates
        measurements = read_measurements(
            file, task.measured, options, task.outputs, candidates, task.given
        )
        # 0 and 1 may become bounds, unless a goal such as "charge < 0" lies beyond one.
        aim, limits = _aim_and_limits(task, options, dict.fromkeys(task.outputs, (0, 1)))
        _say_limits(task, options)
        settings, fitted = measurements.fit(options, aim)
        predictor = fitted.search_predictor(settings)
        # The goals decide which bounds are assumed, and the bounds what "yield > 0" leaves out.
        aim, _ = _aim_and_limits(task, options, predictor.extremes(), predictor.counts())
        candidates.require_inputs(predictor)
        if new := [name for name in candidates.carried(predictor) if name not in file.columns]:
            say(f"Carried from the candidates, and not used: {listed(new)}")
        pending = None
        if options.pending:
            under_way = Candidates(files.enter_context(opened(options.pending, options)))
            pending = pd.concat(under_way.stream(predictor))
            say(f"Keeping away from {counted(len(pending), 'pending row')}.")
        standings = _standings(measurements, predictor, aim, limits)
        found = _best(candidates, measurements, predictor, aim, limits, standings, pending, options)

    scores = {}
    if found.log_probability is None:
        scores["expected improvement"] = np.exp(found.score)
    elif aim.maximize or aim.minimize:
        say(
            "No measured row meets the goals yet, or the best is on its bound. Candidates are "
            "ranked by their chance of meeting the goals, or of matching it."
        )
    if found.log_probability is not None:
        scores["probability"] = found.score
    elif aim.goals:
        goals = predictor.as_scored(aim.goals)
        scores["probability"] = np.asarray(probability(found.prediction, goals))
    report = self_check(fitted, settings.calibration, settings.level, with_nlpd=False)
    if not report.trustworthy:
        caution(verdict(report))
    if form == "table" and len(measurements.roles.inputs) > MOST_INPUTS_SHOWN:
        say("There are too many inputs to show. Use -o FILE to see them.")
    table = with_predictions(
        found.rows,
        measurements.roles.inputs,
        found.prediction,
        options.level,
        scores,
        form == "table",
        standings.known,
    )
    ids = [*measurements.roles.ids, *candidates.ids(measurements.roles.inputs)]
    results.write_results([table], form, options.out, ids)


def _aim_and_limits(
    task: Task, options: SuggestOptions, bounds: Limits, counts: Collection[Hashable] = ()
) -> tuple[Aim, Limits]:
    """The goals are read again now that the units of their columns are known."""
    file, candidates = task.file, task.candidates
    with naming(candidates.file.name, file.options):
        own = [name for name in map(candidates.own_name, task.limited) if name]
        candidates.file.with_numbers(candidates.sample, own)
    units = candidates.file.cells.units | file.cells.units
    columns: list[Hashable] = [*task.columns]
    goals = read_goals(options.goal, columns, file.name, units, task.limited, bounds, counts)
    limits: Limits = {name: goals.pop(name) for name in task.limited}
    return Aim(goals or None, task.maximize, task.minimize), limits


def _say_limits(task: Task, options: SuggestOptions) -> None:
    limited = set(task.limited)
    if typed := [g for g in options.goal if read_goals([g], task.columns, "").keys() <= limited]:
        say(
            f"Limits: {listed(typed)}. The candidates have these values, so they are filtered on "
            "and not predicted. To predict one instead, add it to --outputs."
        )


def _standings(
    measurements: Measurements, predictor: Predictor, aim: Aim, limits: Limits
) -> Standings:
    X, y, file = measurements.X, measurements.y, measurements.file
    held = {name: ends for name, ends in limits.items() if name in measurements.rows}
    with naming(file.name, file.options):
        allowed = within(file.with_numbers(measurements.rows, list(map(str, held))), held)
    to_beat = replicate_means(y[allowed], predictor.row_keys().of_inputs(X[allowed]))
    return Standings(y, to_beat, measurements.known(aim))


def _best(
    candidates: Candidates,
    measurements: Measurements,
    predictor: Predictor,
    aim: Aim,
    limits: Limits,
    standings: Standings,
    pending: pd.DataFrame | None,
    options: SuggestOptions,
) -> Screening:
    X = measurements.X
    size, space = options.batch or options.top, candidates.file
    if flat := flat_outputs(aim, standings):
        caution(describe_flat(flat))
    for sentence in far_goals(aim, measurements.y):
        caution(sentence)
    if isinstance(space, SpaceFile):
        own: Limits = {candidates.own_name(str(name)): ends for name, ends in limits.items()}
        best_of = None if flat else best_positions(predictor, aim, standings)
        candidates = space.promising(predictor, best_of, own, size + len(X), options.seed)

    encoding = predictor.encoding
    seen = SeenInputs.of(encoding, encoding.encode(X, {}))
    units = UnitWatch(encoding, seen.ends)

    def chosen(chunks: Iterator[pd.DataFrame]) -> Table:
        chunks = units.passing(chunks)
        if flat:
            # The seed's first stream may have drawn the candidates, and would keep only low ones.
            rng = np.random.default_rng([options.seed, 1])
            return spread_rows(chunks, pd.concat([X, pending]), encoding, size, rng)
        return choose(
            predictor,
            chunks,
            aim,
            standings,
            size,
            jointly=bool(options.batch or options.pending or options.space),
            pending=pending,
            seed=options.seed,
            progress=None,
            exact=not options.race,
        ).rows

    busy = [rows for rows in (measurements.without_result, pending) if rows is not None]
    rows = Pool(candidates, predictor, limits).best(chosen, X, busy)
    for sentence in [] if flat else spent_objective(aim, standings, rows):
        caution(sentence)
    found = assess(predictor, rows, aim, standings)
    # A space's points are no slips, however far they lie from the measurements.
    if options.space is None:
        best = pd.DataFrame(found.rows)
        if far := seen.far_values(encoding, encoding.encode(best, {}), best.index, units.slipped):
            caution(far)
        return found
    numbers = range(1, len(rows) + 1)
    return dataclasses.replace(found, rows=pd.DataFrame(found.rows).set_axis(numbers))

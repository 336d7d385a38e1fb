"""What a worker does once for a scenario: its optimum before the trials, and its scores after."""

import tempfile
from pathlib import Path

from wattsweep.results.checkpoints import checkpoint_name
from wattsweep.results.folder import SweepFolder
from wattsweep.results.kept import BoardInputs, bills_file
from wattsweep.runner.training.messages import ScenarioTask
from wattsweep.runner.training.payload import Payload
from wattsweep_agents.interface.registry import is_built_in, register_agent


def do_task(task: ScenarioTask, payload: Payload) -> dict[str, bytes]:
    """New files for the results folder, by their paths in it, in the order to write them."""
    payload.plugins.install()
    if task.board is None:
        return {bills_file(task.scenario): payload.bills(task.scenario).model_dump_json().encode()}
    for name, agent in payload.agents.items():
        if not is_built_in(name):
            register_agent(agent)  # a bundle names its agent, which only the driver may know
    with tempfile.TemporaryDirectory() as scratch:
        folder = SweepFolder(Path(scratch, payload.sweep))
        folder.manifest, folder.plan = payload.manifest, payload.plan
        folder.checkpoints.mkdir(parents=True)
        for trial_id, content in task.checkpoints.items():
            (folder.checkpoints / checkpoint_name(trial_id)).write_bytes(content)
        return _score(folder, task.board)


def _score(folder: SweepFolder, inputs: BoardInputs) -> dict[str, bytes]:
    # Only now, because most of a wide cluster's workers never score.
    from wattsweep.report.behaviour import behaviour_file, draw_behaviour
    from wattsweep.scoring.final import score_board
    from wattsweep.scoring.leaderboard import rank

    board = score_board(folder, inputs)
    leaderboard = rank({folder.name: board})
    bundles = (path for path in folder.policies.rglob("*") if path.is_file())
    return {
        **{path.relative_to(folder.path).as_posix(): path.read_bytes() for path in bundles},
        behaviour_file(leaderboard): draw_behaviour(folder, leaderboard).model_dump_json().encode(),
        inputs.file: board.model_dump_json().encode(),  # last, because it marks the rest as there
    }

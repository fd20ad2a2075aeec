"""`ibm run`."""

from typing import TYPE_CHECKING, Any

import typer

from ibm.cli import options
from ibm.cli.terminal import announce_compiling, say
from ibm.errors import InputError

if TYPE_CHECKING:
    from ibm.catalogue.job import Job


def run(
    context: typer.Context,
    recipe: options.RecipeName,
    set_values: options.Set = None,
    params: options.Params = None,
    ticks: options.Ticks = None,
    years: options.Years = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    snapshot: options.Snapshot = None,
    max_individuals: options.MaxIndividuals = None,
) -> None:
    """Run a recipe, and leave its results in a folder."""
    import secrets

    from ibm.catalogue.job import Job

    values = options.gather_parameters(set_values, params)
    job = Job.prepare(context.obj or recipe, values)  # a script brings its own recipe
    seed = secrets.randbits(31) if seed is None else seed
    destination = {"out": out, "overwrite": overwrite, "command": "run", "seed": seed}
    if job.is_spatial:
        _refuse({"--years": years}, "a network", f"{job.recipe.name} is spatial: use --ticks")
        ticks = job.recipe.ticks if ticks is None else ticks
        if ticks is None:
            raise InputError(f"{job.recipe.name} does not say how long to run. Give --ticks.")
        snapshots = options.listed_ticks(snapshot)
        _run_spatial(job, destination, ticks, snapshots, threads, max_individuals, not no_report)
    else:
        given = {"--ticks": ticks, "--snapshot": snapshot, "--max-individuals": max_individuals}
        _refuse(given, "a spatial model", f"{job.recipe.name} is a network: use --years")
        _run_network(job, destination, years, not no_report)


def _refuse(given: dict[str, Any], meant_for: str, remedy: str) -> None:
    for option, value in given.items():
        if value is not None:
            raise InputError(f"{option} is for {meant_for}, and {remedy} for its length.")


def _run_spatial(
    job: "Job",
    destination: dict[str, Any],
    ticks: int,
    snapshot_ticks: list[int],
    threads: int | None,
    max_individuals: int | None,
    report: bool,
) -> None:
    from ibm.cli.progress import Progress
    from ibm.engine.recorders import Frames
    from ibm.engine.run import Run
    from ibm.engine.simulation import Simulation
    from ibm.files.spatial_results import CensusFile, SnapshotFiles

    announce_compiling()
    frames, snapshots = Frames(), SnapshotFiles(snapshot_ticks, ticks)
    simulation = Simulation(job.built, destination["seed"], [], max_individuals)
    simulation.place_founders(threads)  # what can be refused is, before old results are replaced
    with job.open_folder(**destination, ticks=ticks, world=job.built.world._record()) as folder:
        say(f"Running {job.recipe.name} with seed {simulation.seed}, into {folder.path}")
        snapshots.folder = folder.path / "snapshots"
        census = CensusFile(folder.path / "census.csv", simulation.census_columns)
        simulation.observers += [census, snapshots, Progress(ticks), *([frames] if report else [])]
        try:
            simulation.run_to(ticks, threads)
        finally:
            folder.fields |= simulation.record()
        result = Run(simulation, frames, snapshots)
        if missed := [tick for tick in snapshot_ticks if tick > simulation.number]:
            say(f"Warning: nobody was left for the snapshots at ticks {missed}.")
        for observer in simulation.observers:
            observer.write(folder.path)
        if report:
            job.draw(result, folder)
    print(f"{job.recipe.name}: {result._summary()}.\nResults are in {folder.path}")


def _run_network(job: "Job", destination: dict[str, Any], years: int | None, report: bool) -> None:
    result = job.built.run(years=years, seed=destination["seed"])
    with job.open_folder(**destination, years=years) as folder:
        result._write(folder.path)
        folder.record(status=result.status)
        if report:
            job.draw(result, folder)
    print(f"{result.summary()}\nSeed {destination['seed']}. Results are in {folder.path}")

"""The command `ibm pathways`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ibm.cli.options import NoReport, Out, Overwrite, Params, Seed, Set, Years, gather_parameters
from ibm.errors import InputError

if TYPE_CHECKING:
    from ibm.files.run_folder import RunFolder
    from ibm.networks.result import NetworkRun

ROWS_SHOWN = 20

NetworkName = Annotated[
    str | None, typer.Argument(metavar="[RECIPE]", help="A network from `ibm list`, or FILE.py.")
]
Nodes = Annotated[Path | None, typer.Option("--nodes", help="A table of season,node,growth.")]
Edges = Annotated[
    Path | None,
    typer.Option("--edges", help="A table of season,origin,destination,probability,growth."),
]
Seasons = Annotated[
    str | None,
    typer.Option("--seasons", metavar="A,B", help="The order of the tables' seasons."),
]
NoPathways = Annotated[
    bool, typer.Option("--no-pathways", help="Give only the contributions of the nodes.")
]


def pathways(
    recipe: NetworkName = None,
    nodes: Nodes = None,
    edges: Edges = None,
    seasons: Seasons = None,
    set_values: Set = None,
    params: Params = None,
    years: Years = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    no_pathways: NoPathways = False,
    no_report: NoReport = False,
) -> None:
    """Find the sources and sinks of a network, in the last year of a recipe or from two tables."""
    from ibm.files.run_folder import RunFolder
    from maps.provenance import recording_inputs

    for_tables = {"--nodes": nodes, "--edges": edges, "--seasons": seasons}
    for_recipes = {"--set": set_values or None, "--params": params, "--years": years}
    with recording_inputs() as inputs:
        if recipe is not None:
            _refuse(for_tables, "a recipe")
            values = gather_parameters(set_values, params)
            name, run, fields = _run_recipe(recipe, values, years, seed, inputs)
            weighted = True
        elif nodes is not None and edges is not None:
            from ibm.networks.from_tables import run_tables

            _refuse(for_recipes, "tables")
            order = None if seasons is None else [each.strip() for each in seasons.split(",")]
            run, weighted = run_tables(nodes, edges, order)
            given = {"nodes": nodes.resolve(), "edges": edges.resolve()}
            name, fields = "pathways", {"parameters": {**given, "seasons": run.network.seasons}}
        else:
            raise InputError(
                "Give a recipe, as in `ibm pathways loon`, or both --nodes FILE and --edges FILE."
            )
    with RunFolder.create(out, overwrite, name=name, command="pathways", inputs=inputs) as folder:
        folder.record(**fields)
        if recipe is not None:
            from ibm.networks.summary import headline

            typer.echo(f"{headline(run)} These are the rates of year {run.years:,}.")
        _write_contributions(run, folder, weighted)
        if not no_pathways:
            _write_pathways(run, folder, name, draw=not no_report)
    typer.echo(f"Results are in {folder.path}")


def _refuse(options: dict[str, Any], source: str) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{option} cannot be used with {source}. Leave one of them out.")


def _run_recipe(
    name: str, values: dict[str, Any], years: int | None, seed: int | None, inputs: list[Path]
) -> tuple[str, "NetworkRun", dict[str, Any]]:
    from ibm.catalogue.finding import load
    from ibm.networks.network import Network

    recipe = load(name)
    parameters = recipe._parameters._from_values(values)
    network = recipe._build(parameters)
    if not isinstance(network, Network):
        raise InputError(f"{name} is a spatial model, not a network. See `ibm list` for networks.")
    run = network.run(years, seed)
    if seed is None and run._outcome.recursion.around.reads_chance:
        typer.echo(f"Seed: {run.seed}")
    inputs += parameters._input_files().values()
    fields = {
        "parameters": parameters.model_dump(mode="json"),
        "seed": run.seed,
        "years": run.years,
    }
    if not recipe._is_installed:
        inputs.append(recipe._file)
        fields["recipe"] = str(recipe._file)
    return recipe.name, run, fields | {"network_status": run.status}


def _write_contributions(run: "NetworkRun", folder: "RunFolder", weighted: bool) -> None:
    from ibm.files.tables import write_table

    table = run.contributions()
    plain = table.drop(columns="weighted_flow_through")
    write_table(plain, folder.path / "contributions.csv")
    if weighted:
        table = table[["season", "node", "weighted_flow_through"]]
        write_table(table, folder.path / "contributions_weighted.csv")
    if len(run.network.classes) > 1:
        write_table(run.contributions(by_class=True), folder.path / "contributions_by_class.csv")
    if not plain.empty:
        typer.echo(plain.to_string(index=False, max_rows=ROWS_SHOWN))


def _write_pathways(run: "NetworkRun", folder: "RunFolder", name: str, draw: bool) -> None:
    from ibm.files.atomic import replacing
    from ibm.files.tables import write_table
    from ibm.networks.pathways import TooManyPathways

    try:
        table = run.pathways()
    except TooManyPathways as error:
        raise InputError(f"{error} They have been written to {folder.path}.") from None
    write_table(table, folder.path / "pathways.csv")
    sources = (table["status"] == "source").sum()
    typer.echo(f"Pathways: {len(table):,}, of which sources: {sources:,}.")
    if draw and not table.empty:
        from ibm.networks.figures import plot_pathway_tables

        with replacing(folder.path / "figure.png") as temporary:
            plot_pathway_tables({name: table}).savefig(temporary, format="png", dpi=110)

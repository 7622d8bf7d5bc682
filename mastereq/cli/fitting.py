"""The command `fit`."""

import math
from pathlib import Path
from typing import Annotated

import typer

import mastereq
from mastereq.cli import common, reading
from mastereq.io.files import check_target, replacing
from mastereq.progress import progress_bar


@reading.with_options(reading.FOR_LENGTHS, reading.FOR_TIMES)
def fit(
    scenario: common.ScenarioFile,
    files: reading.DataFiles,
    options: reading.Options,
    free: Annotated[list[str], typer.Option(help="A key to fit, such as rescue_rate. Repeatable.")],
    catastrophe_times: Annotated[
        bool, typer.Option("--catastrophe-times", help="FILE holds times to catastrophe.")
    ] = False,
    error: Annotated[str | None, typer.Option(help="A measurement's standard deviation.")] = None,
    offset: reading.Offset = None,
    resolution: Annotated[
        str | None,
        typer.Option(help="The step that values are rounded to.  [default: the last digit]"),
    ] = None,
    as_json: common.AsJson = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The fitted scenario (.toml), or the result (.nc, .csv)."
        ),
    ] = None,
    plot: common.PlotFile = None,
) -> None:
    """Fit keys of the scenario to measured lengths or times to catastrophe."""
    as_scenario = bool(output and output.suffix.lower() == ".toml")
    if output:
        check_target(output, (".toml", ".nc", ".csv"))
        common.refuse_inputs(output, scenario, *files)
    common.check_targets(None, plot, scenario, *files)
    with progress_bar():
        result = mastereq.fit(
            mastereq.load(scenario),
            files,
            [key for keys in free for key in keys.split(",")],
            catastrophe_times=catastrophe_times,
            error=error,
            offset=offset,
            resolution=resolution,
            **options,
        )
    parameters = {
        key: {
            part: result[key + suffix].item()
            for part, suffix in (("value", ""), ("low", "_low"), ("high", "_high"))
        }
        for key in result.attrs["free"].split()
    }
    if output and as_scenario:
        unknown = [key for key, found in parameters.items() if math.isnan(found["value"])]
        remark = "".join(
            f"# The data do not determine {key}: it is one value of many.\n" for key in unknown
        )
        with replacing(output) as draft:
            draft.write_text(remark + result.attrs["scenario"], encoding="utf-8")
    common.write(result, None if as_scenario else output, plot)

    samples, goodness = int(result["samples"].sum()), float(result["goodness_of_fit"])
    if as_json:
        overall = {
            "read": result.attrs["read"],
            "samples": samples,
            "goodness_of_fit": goodness,
            "log_likelihood": float(result["log_likelihood"]),
        }
        common.print_json(
            {"parameters": parameters, **overall, "notes": result.attrs["notes"].splitlines()}
        )
        return
    rows = [
        (key, "not determined", "", "")
        if math.isnan(found["value"])
        else (
            key,
            found["value"],
            f"{found['low']:.6g} to {found['high']:.6g}",
            common.unit_of(result[key]),
        )
        for key, found in parameters.items()
    ]
    print(f"read {result.attrs['read']}")
    common.print_table(["key", "value", "95% interval", "unit"], rows, whole=True)
    print(f"{samples} values; goodness of fit p = {goodness:.2g}")

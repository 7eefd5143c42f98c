from typing import Any

from ._arguments import UNCHANGED, Changes, Device, ModelName, chosen_model


def command(
    model: ModelName,
    /,
    *,
    only: str | None = None,
    changes: Changes = UNCHANGED,
    device: Device = "cpu",
) -> None:
    """Print R0s, their elasticities, invasion numbers, and the equilibria with their stability.

    Args:
        only: Analyse the sub-model of this pathogen alone.
    """
    import syndemic as sy
    from syndemic._toolkit.studies import bind

    from .._sections import equilibria
    from .._sections.r0 import verdicts

    chosen = chosen_model(model, changes, device)
    chosen = chosen if only is None else sy.submodel(chosen, only)
    r0 = sy.r0(chosen, device=device)
    names = [f"R0_{name}" for name in chosen.infected]
    _show("Reproduction numbers", *verdicts(chosen, r0))
    if not r0["status"] and chosen.free_parameters:
        found = sy.sensitivity.elasticities(chosen, outputs=names, device=device)["elasticity"]
        table = found.to_pandas().T.round(9) + 0.0
        size = table.abs().max(axis=1)
        table = table.loc[size[size > 0].sort_values(ascending=False, kind="stable").index]
        _show(
            "Elasticities: % change in R0 for a 1% rise (those left out are 0)",
            _text(table.rename_axis(columns=None).reset_index(), "{:+.4f}"),
        )
    if bind(chosen).is_time_varying:
        _show("Equilibria", "The model reads t or has a schedule, so it has no equilibria.")
        return
    if equilibria.has_invasion_numbers(chosen):
        _show(
            "Invasion numbers",
            *equilibria.invasion_verdicts(chosen, sy.invasion(chosen, device=device)),
        )
    states = sy.equilibria(chosen, device=device)
    _show(
        "Equilibria",
        _text(equilibria.summary_table(states), "{:.0e}") + "\n",
        _text(equilibria.state_table(chosen, states), "{:.6g}") + "\n",
        equilibria.overview(states),
        states.attrs["notes"],
    )


def _show(heading: str, *paragraphs: str) -> None:
    print(heading, "-" * len(heading), *paragraphs, "", sep="\n", flush=True)


def _text(table: Any, number_format: str) -> str:
    return table.to_string(index=False, float_format=number_format.format, na_rep="undefined")

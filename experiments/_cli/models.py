from ._arguments import UNCHANGED, Changes, ModelName, chosen_model


def command(model: ModelName = "", /, *, changes: Changes = UNCHANGED) -> None:
    """List the built-in models, or describe one model in full."""
    import syndemic as sy

    if model:
        print(chosen_model(model, changes))
        return
    for name in sy.models.names():
        found = sy.models.get(name)
        print(f"{name}: {len(found.compartments)} compartments, {len(found.parameters)} parameters")
        print(f"  {found.citation}\n  Scenarios: {', '.join(found.scenarios)}")

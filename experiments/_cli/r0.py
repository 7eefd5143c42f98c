from ._arguments import UNCHANGED, Changes, Device, ModelName, chosen_model


def command(model: ModelName, /, *, changes: Changes = UNCHANGED, device: Device = "cpu") -> None:
    """Print each pathogen's R0, and the largest."""
    import syndemic as sy

    result = sy.r0(chosen_model(model, changes, device), device=device)
    if result["status"]:
        raise sy.SolveError(f"R0 is undefined: {sy.Status(result['status'].item()).advice}.")
    for name, value in result.drop_vars("status").data_vars.items():
        print(f"{name} = {value.item():.10g}")

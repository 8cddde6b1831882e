def command() -> None:
    """List every setting and output."""
    from glwb_dask.model.settings import PARAMETERS, as_text
    from glwb_dask.valuation.outputs import OUTPUTS

    print('Settings. Rates are decimals a year; "3%" and "45 bp" may be typed.\n')
    for parameter in PARAMETERS.values():
        name = parameter.name + (f" ({parameter.alias})" if parameter.alias else "")
        unit = "" if parameter.unit == "1" else f", in {parameter.unit}"
        print(f"  {name:<26}{parameter.description}{unit}")
        print(f"  {'':<26}default {parameter.default_text or as_text(parameter.default)}; takes {parameter.kind}")
    print("\nOutputs\n")
    for name, output in OUTPUTS.items():
        unit = "" if output.units == "1" else f", in {output.units}"
        print(f"  {name:<26}{output.long_name}{unit}" + (f", by {', '.join(output.dims)}" if output.dims else ""))

def command() -> None:
    """List the built-in scenarios."""
    from swaptwin.scenarios.catalog import builtin_scenarios, load_scenario

    names = builtin_scenarios()
    width = max(map(len, names))
    for name in names:
        print(f"{name:<{width}}  {load_scenario(name).description}")

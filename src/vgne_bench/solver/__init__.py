"""The paper's mathematics. Read network, splitting, operators, method and risfbf, then steps, plan and loop."""

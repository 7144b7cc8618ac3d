"""What watches the steps of a run. `integrate.structs` states the contract."""

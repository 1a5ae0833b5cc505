"""Plan the inputs of any plant, or the commands of a vehicle, so that the named states become known."""

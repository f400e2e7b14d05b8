"""The front doors: they choose a method and hand it to the driver."""

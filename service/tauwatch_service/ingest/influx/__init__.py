"""InfluxDB line protocol: reading it, and the rules that make its points samples of clocks."""

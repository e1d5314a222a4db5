"""The floor that all else stands on: devices, hosts, files and the console."""

"""The core on a development board: its serial link, the build flow and the host's driver."""

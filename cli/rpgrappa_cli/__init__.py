"""The rpgrappa command. Its flags and files are the interface; the modules are internal."""

"""One module or package per format. Only `dofield.io` imports them, each when it is needed."""

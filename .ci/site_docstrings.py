"""The API page is read from the source, where the run options are only a placeholder. This fills them in."""

import griffe


class RunOptions(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if func.docstring and "\n{options}" in func.docstring.value:
            func.docstring.value = griffe.dynamic_import(func.path).__doc__

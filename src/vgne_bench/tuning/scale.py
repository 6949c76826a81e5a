from .scales import error_scale as error_scale  # TEMPORARY: import it from scales

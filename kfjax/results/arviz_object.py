from kfjax.results.arviz_import import arviz_object as arviz_object

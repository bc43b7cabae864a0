"""A plant and its windows become estimates, uncertainties and classes."""

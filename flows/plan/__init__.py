"""From a study and what its store holds to the runs that are left."""

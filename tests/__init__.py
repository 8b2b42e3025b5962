"""A regular package, so that a dependency which installs a `tests` cannot shadow this one."""

"""Running many tasks, and storing their results so that a run can resume. It knows no job."""

"""The retina job: the stages in order, the verdict, series and evaluation."""

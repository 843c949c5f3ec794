"""The figures of a report. Each is a matplotlib Figure with a caption; none needs a screen."""

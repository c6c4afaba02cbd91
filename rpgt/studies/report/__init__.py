"""What a report needs: which measures and cases to show, and the results of its studies."""

from rpgt.studies.report.study import Analysis, Case, error_of, is_short, usual_measures

__all__ = ["Analysis", "Case", "error_of", "is_short", "usual_measures"]

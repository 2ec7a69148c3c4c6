"""Old beside new: the figures of a yearly rate review, as frames for the report and the workbook."""

from glmcred.review.comparison.covers import CoverReview, current_rates
from glmcred.review.comparison.rate_review import RateReview, review_rates

__all__ = ["CoverReview", "RateReview", "current_rates", "review_rates"]

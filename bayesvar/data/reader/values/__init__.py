"""Stage 3: from columns to numbers and dates."""

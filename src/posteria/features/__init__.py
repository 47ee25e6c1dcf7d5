"""From audio to frames of features, with Kaldi's options and Kaldi's numbers."""

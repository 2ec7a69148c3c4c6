"""From a claims history to each risk's experience and its modification."""

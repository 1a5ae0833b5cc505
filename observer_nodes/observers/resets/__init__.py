"""Sources of global estimates, from which the `resettable` observer starts and restarts its filter."""

"""The scripts behind the manual's figures and tables. `make results` runs them all."""

"""Spikes as travelling waves (Kuznetsova and Ossadtchi 2022, doi:10.31857/S0044467722030078)."""

"""Certificates, and authenticated links between members over libp2p.

Importing libp2p takes most of a second, so only `link_manager` and the modules beneath it do.
"""

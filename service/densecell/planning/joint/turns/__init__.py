"""The part of `joint` for choices that are all or nothing: shapes, least powers and the least SINR.

Prices suit powers that move a little at a time. Here each cell in turn weighs whole offers, such as one level on some
subchannels, by their true effect on its own rate and its neighbours', less a price on the macro limit.
"""

"""The zonal markets for additional capacity (P.O. 7.4 §7), from offers to each plant's capacity."""

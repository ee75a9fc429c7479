"""The experiments of Folie and Hutchinson (2022), one for each figure and table."""

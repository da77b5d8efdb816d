"""Red Eléctrica's regulatory demonstration project of May 2022. Sections are those of its Annex 1."""

"""TSMS (Jakobs and Saadallah): a pool of trees for each series, selected by regions of competence."""

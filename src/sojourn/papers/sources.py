"""How the five papers are cited."""

SIR = "Adimy, Chekroun and Ferreira (2020)"
DISTRIBUTED = "Adimy, Chekroun and Kuniya (2022)"
SEIR = "Adimy, Chekroun, Kuniya and Meghelli (2023)"
NONLINEAR = "Adimy, Chekroun, Dugourd-Camus and Meghelli (2023)"
RELAPSE = "Chekroun, Frioui, Kuniya and Touaoula (2019)"

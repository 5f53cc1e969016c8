export type BudgetStore = object;

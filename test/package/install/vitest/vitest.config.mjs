export default { test: { include: ['*.vitest.mjs'], setupFiles: ['./set-up.mjs'] } };

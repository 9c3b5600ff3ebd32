// Azurite in a process that ends with its parent, however that ends.
process.on('disconnect', () => process.exit());
require('azurite/dist/src/azurite.js');

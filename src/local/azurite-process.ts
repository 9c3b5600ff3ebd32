// Runs Azurite in a child process that exits when its parent does, even if the parent is killed.
process.on('disconnect', () => process.exit());
require('azurite/dist/src/azurite.js');

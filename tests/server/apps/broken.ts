const settings = JSON.parse("{}");
throw new RangeError(`No database in ${JSON.stringify(settings)}`);
